import pytest

from cfswarm.mission.files.load import load_airframe


@pytest.mark.parametrize(
    ("name", "scales"),
    [
        ("cf21", [0.49, 0.45, 0.45, 0.48]),
        ("cf21plus", [0.47, 0.45, 0.45, 0.48]),
        ("cf21upgrade", [0.77, 0.77, 0.78, 0.83]),
    ],
)
def test_the_thrust_scale_is_what_stock_firmware_really_gives(name, scales):
    releases = ("2025.02", "2025.09", "2025.12", "2026.08")
    assert [load_airframe(name).full_scale_thrust(release) for release in releases] == scales
