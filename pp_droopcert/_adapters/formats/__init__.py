"""The file formats of nets and scenarios."""
