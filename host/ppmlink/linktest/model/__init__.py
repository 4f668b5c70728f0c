"""Link tests on the model, which needs no board."""
