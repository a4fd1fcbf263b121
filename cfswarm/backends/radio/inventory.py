"""The dongles that are plugged in, and which of them each `radio://` address gets."""

import errno
from collections.abc import Callable, Mapping
from contextlib import closing, suppress

from cfswarm.backends.radio.dongle import Device, Dongle, find_devices, serial_number
from cfswarm.backends.radio.reach import what_2_0_lacks
from cfswarm.backends.radio.rounds import spread
from cfswarm.mission.schema.uri import ANY_DONGLE, RadioUri


def dongle_index(uri: RadioUri) -> int:
    """Raises OSError for a serial number that no dongle has."""
    if not uri.names_serial:
        return 0 if uri.dongle == ANY_DONGLE else int(uri.dongle)
    serials = [serial_number(device) for device in find_devices()]
    if uri.dongle in serials:
        return serials.index(uri.dongle)
    if None in serials:  # cflib calls this "not found"
        raise OSError(errno.EACCES, "access to a dongle is denied, so its serial number is unknown")
    raise OSError(errno.ENODEV, "no dongle has that serial number")


def dongle_identities() -> list[str]:
    """By index, a name that outlasts the plugging in of others. Serial numbers can repeat."""
    serials = [serial_number(device) for device in _devices()]
    return [f"{serial}-{serials[:index].count(serial)}" for index, serial in enumerate(serials)]


def assign_dongles(
    uris: Mapping[str, RadioUri], probe: bool, may_use: Callable[[str], bool]
) -> dict[str, RadioUri]:
    """The addresses with an index for each `*` and for each serial number that was found.
    With `probe`, dongles that do not open are passed over, and those with inline mode preferred."""
    uris = dict(uris)
    for name, uri in uris.items():
        if uri.names_serial:
            with suppress(OSError, ValueError):  # opening its link will report it
                uris[name] = uri._replace(dongle=str(dongle_index(uri)))
    if all(uri.dongle != ANY_DONGLE for uri in uris.values()):
        return uris
    devices = _devices()
    modes = {index: False for index in range(len(devices)) if may_use(str(index))}
    if probe and len(devices) > 1:
        modes = {i: mode for i in modes if (mode := _has_inline_mode(devices[i])) is not None}
    return spread(
        uris,
        {str(index): inline for index, inline in modes.items()} or {"0": False},
        reaches=lambda dongle, uri: not modes or not _lacks(devices[int(dongle)], uri),
    )


def what_dongle_lacks(uri: RadioUri) -> str:
    """Why its dongle cannot send to this address, or nothing."""
    devices = _devices()
    has_index = uri.dongle.isdigit() and int(uri.dongle) < len(devices)
    return _lacks(devices[int(uri.dongle)], uri) if has_index else ""


def dongle_model(index: int) -> str:
    devices = _devices()
    if index >= len(devices):
        return "Crazyradio"
    return "Crazyradio PA" if _is_pa(devices[index]) else "Crazyradio 2.0"


def _devices() -> list[Device]:
    try:
        return find_devices()
    except (OSError, ValueError):  # opening a link will report it
        return []


def _has_inline_mode(device: Device) -> bool | None:
    with suppress(OSError, ValueError), closing(Dongle(device, reset=True)) as dongle:
        return bool(dongle.inline)
    return None


def _is_pa(device: Device) -> bool:
    return device.bcdDevice >> 8 in (0x00, 0x99)  # a release, or a build from later source


def _lacks(device: Device, uri: RadioUri) -> str:
    return "" if _is_pa(device) else what_2_0_lacks(uri)
