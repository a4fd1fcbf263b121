"""The dongles that are plugged in. None is claimed or reset, since a flight may be using it."""

import platform
from collections.abc import Iterator

from cfswarm.flight.doctor.result import Result

_RULE = (
    'SUBSYSTEM=="usb", ATTRS{idVendor}=="1915", ATTRS{idProduct}=="7777", MODE="0664", '
    'GROUP="plugdev"'
)
_GRANT = (
    f"Put the line `{_RULE}` in /etc/udev/rules.d/99-crazyradio.rules, and run "
    "`sudo udevadm control --reload-rules; sudo groupadd -f plugdev; "
    "sudo usermod -aG plugdev $USER`. Then log in again, and plug the dongle in again."
)
_INLINE_SINCE = 0x0501  # firmware 5.1, as a USB release number


def check_dongles() -> Iterator[Result]:
    try:
        from cfswarm.backends.firmware.findings import ALLOW_DONGLE, FLASH_DONGLE, UNFLASHED_DONGLE
        from cfswarm.backends.radio.dongle import count_unflashed, find_devices, serial_number
        from cfswarm.backends.radio.inventory import dongle_model

        devices = find_devices()
    except (ImportError, OSError, ValueError) as error:
        mend = (
            "Install cflib, pyusb and libusb-package again. In a container, pass /dev/bus/usb in."
        )
        yield Result("dongles", "problem", f"USB cannot be searched: {error}", mend)
        return
    if count_unflashed():
        yield Result("dongles", "problem", UNFLASHED_DONGLE, f"To flash it, {FLASH_DONGLE}.")
    elif not devices:
        mend = "Plug one in to fly real drones. `--sim` and `emulate` need none."
        yield Result("dongles", "note", "no Crazyradio is plugged in", mend)
    for index, device in enumerate(devices):
        name, release, model = f"dongle {index}", device.bcdDevice, dongle_model(index)
        found = f"{model}, firmware {release >> 8:x}.{release & 0xFF:x}"
        if (serial := serial_number(device)) is None:
            mend = _GRANT if platform.system() == "Linux" else f"{ALLOW_DONGLE.capitalize()}."
            yield Result(name, "problem", f"{found}; you have no right to open it", mend)
        elif model == "Crazyradio PA" or release < _INLINE_SINCE:
            mend = "To fly more drones on it, use a Crazyradio 2.0 with firmware 5.1 or later."
            yield Result(name, "note", f"{found}, serial {serial}; it has no inline mode", mend)
        else:
            yield Result(name, "ok", f"{found}, serial {serial}")
