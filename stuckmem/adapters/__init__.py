"""Ways to plug a simulated device into other software. Each is imported by its own name.

- `diskfile`: a disk as a binary file object.
- `filesystem`, `opener`: its files through PyFilesystem2, and the `stuckmem://` URL.
- `fuse`: its files as a real folder.
- `nbd`: a disk as a Network Block Device.
- `control`: ageing a served or mounted disk, and cutting its power.
- `kernel`: Linux's own ext4, xfs or btrfs on a disk.
- `littlefs`: littlefs-python straight on a medium, or on a controller's pages.
- `processes`: private to these. Tells a slow process from one that will not answer.

`device_factory`, `power_cuts` and `pytest_plugin` hold no code. They are released import paths, and
only re-export from `stuckmem.testing`.
"""
