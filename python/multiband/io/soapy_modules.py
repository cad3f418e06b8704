"""Which SoapySDR drivers are installed. None is loaded, and no radio is sought."""

import ctypes
import ctypes.util
from pathlib import Path

from .drivers import SOAPY_DRIVERS


def is_installed(driver: str) -> bool | None:
    """None if SoapySDR itself is not to be found."""
    if (name := ctypes.util.find_library("SoapySDR")) is None:
        return None
    library, count = ctypes.CDLL(name), ctypes.c_size_t()
    library.SoapySDR_listModules.restype = ctypes.POINTER(ctypes.c_char_p)
    paths = library.SoapySDR_listModules(ctypes.byref(count))
    names = [Path(path.decode(errors="replace")).name.lower() for path in paths[: count.value]]
    library.SoapySDRStrings_clear(ctypes.byref(paths), count)
    return any(driver.lower() in name for name in names)


def how_to_install(driver: str) -> str:
    known = SOAPY_DRIVERS.get(driver)
    if known is None:
        return "`apt search soapysdr0.8-module` lists Debian's"
    if known.package:
        return f"apt install {known.package}"
    return f"build SoapySDR's {driver} module from source, as Debian 12 has no package of it"
