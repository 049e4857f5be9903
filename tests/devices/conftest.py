from tests.drivers.conftest import rig

__all__ = ["rig"]
