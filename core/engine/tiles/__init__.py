"""An ensemble that is too large for one process: a table of pieces, with a particle in each row and a tile of
the grid in each column. Forecasts take it row by row, and analyses column by column."""
