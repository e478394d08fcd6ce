"""The project folder: settings, intake, the cube, results and the ledger."""
