"""Record the README's animation: fly the exchange, and film its replay in headless Chromium.

python tools/record_animation.py   # needs the dev extra, and chromium on the PATH
"""

import io
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import cfswarm
from cfswarm.cli.view.player import Player
from cfswarm.flightlog.stream import LogReader

ROOT = Path(__file__).resolve().parents[1]
SIZE = {"width": 900, "height": 500}
LOOK_AT, CAMERA = (1.1, 0.33, 0.45), (2.05, -2.8, 3.35)  # m; the swarm is then beside the panel
FRAME_TIME = 0.1  # s, of the flight and of the animation
DELIVERY_TIME = 200  # ms for the page to receive a change
SOFTWARE_RENDERING = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
# Software rendering is slow, so the page draws only when it is told to.
DRAW_ON_DEMAND = """() => {
    let waiting = [];
    window.requestAnimationFrame = (callback) => waiting.push(callback);
    window.draw = () => waiting.splice(0).forEach((callback) => callback(performance.now()));
}"""


def film(player: Player, duration: float) -> list[Image.Image]:
    camera = player._scene.server.initial_camera
    camera.look_at, camera.position = LOOK_AT, CAMERA
    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=shutil.which("chromium"), args=SOFTWARE_RENDERING
        )
        page = browser.new_page(viewport=SIZE)
        page.set_default_timeout(120_000)
        page.goto(player.url)
        page.wait_for_selector(".time-line")
        page.add_style_tag(content=".mantine-Notification-root {display: none}")  # about the GPU
        page.wait_for_timeout(5000)
        page.evaluate(DRAW_ON_DEMAND)
        frames = []
        for _ in range(round(duration / FRAME_TIME)):
            player.advance(FRAME_TIME)
            page.wait_for_timeout(DELIVERY_TIME)
            page.evaluate("draw()")
            frames.append(Image.open(io.BytesIO(page.screenshot())))
        browser.close()
    return frames


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder, "exchange.mcap")
        summary = cfswarm.fly(ROOT / "missions" / "exchange.yaml", backend="sim", log=log)
        with closing(Player(LogReader(log))) as player:
            first, *rest = film(player, summary.duration_s)
    first.save(
        ROOT / "docs" / "exchange.webp",
        save_all=True,
        append_images=rest,
        duration=round(1000 * FRAME_TIME),
        loop=0,
        quality=65,
    )


if __name__ == "__main__":
    main()
