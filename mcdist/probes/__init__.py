"""Small, repeatable looks at a model, in this process: what its statistics could fail to show."""
