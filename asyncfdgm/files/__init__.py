"""A user's file in, arrays and graphs out."""
