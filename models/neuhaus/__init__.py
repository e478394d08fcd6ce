"""The three-dimensional model of Neuhaus (2014), chapters 4 to 6."""
