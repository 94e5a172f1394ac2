"""The scikit-learn estimator, with its checks of tables and its warnings."""
