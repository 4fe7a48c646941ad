"""Methods that keep a predictable part of the data and drop the rest."""
