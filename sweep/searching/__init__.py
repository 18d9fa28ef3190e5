"""A search: a spec with ranges -> trials that Optuna chooses -> a winner that is measured afresh."""
