"""A long run of the recorder with everything switched on."""
