"""What a cell is: a number, a date, a gap or text."""
