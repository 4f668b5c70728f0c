"""Link tests on a real or an emulated board."""
