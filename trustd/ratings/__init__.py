"""The one reader of ratings files, in the forms that people have them."""

from trustd.ratings.rating import Rating, RatingsError, ReadOptions, spreadsheet_safe
from trustd.ratings.reader import read_ratings

__all__ = ["Rating", "RatingsError", "ReadOptions", "read_ratings", "spreadsheet_safe"]
