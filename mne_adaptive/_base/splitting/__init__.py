"""What scikit-learn's searches need: ``pieces`` cuts and joins Raw, ``searches`` finds misuse."""
