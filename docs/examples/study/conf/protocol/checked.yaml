_target_: my_models.CheckedGuided
