"""PyFilesystem2's own test suite."""

import unittest

from fs.test import FSTestCases

from tests.files.support import new_fs


class TestNewDisk(FSTestCases, unittest.TestCase):
    stuck_fraction = 0
    # These want an error where released programs get a copy that does nothing. In their place is
    # test_moving_or_copying_onto_itself_loses_nothing.
    test_copy_file_onto_itself = test_copy_file_onto_itself_relpath = None
    test_copydir_onto_itself = None

    def make_fs(self):
        filesystem = new_fs(size="16MiB")
        filesystem.disk.medium.age(stuck_fraction=self.stuck_fraction)
        return filesystem


class TestWornDisk(TestNewDisk):
    stuck_fraction = 0.3
    # Eight tests copy these, and megabytes of worn cells would take most of the suite's time.
    data1, data2, data3, data4 = (
        getattr(FSTestCases, f"data{number}")[: 30_000 * number] for number in (1, 2, 3, 4)
    )
