"""From bytes to cells: encodings, delimiters, headers and numerals."""
