"""Reading a caller's table: one float for each *cell*, which is one row's entry in one column.

That float is the number itself, a count of days, or the place of a level.
"""
