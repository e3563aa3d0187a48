# MLflow, in SQLite under outputs/ unless tracking.uri or MLFLOW_TRACKING_URI is set.
name: mlflow
