"""The numerical results of Sky and Zilian, computed again. Run it as a module."""
