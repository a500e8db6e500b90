"""The valuation of a book of pensions: on one or two lives, at exact ages, from any date."""
