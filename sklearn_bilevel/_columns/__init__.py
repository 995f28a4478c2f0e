"""This layer turns a caller's table into the numbers that the solver sees.

It does so in two steps. *Reading* gives one number per cell: the number itself, a count of days,
or the place of a level. *Expanding* then gives one column per coefficient.
"""
