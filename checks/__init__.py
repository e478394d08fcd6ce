"""Great Expectations suites, and the SQL that feeds them."""
