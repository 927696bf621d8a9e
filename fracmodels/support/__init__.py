"""Reading, validating and showing, with no radiobiology."""
