"""How `--help` looks: the commands in groups, examples, and flags with no value beside them."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

# Each group's commands in the order shown, and each command's examples.
GROUPS = {
    "Set up": {
        "init": ["~/lab"],
        "import": ["crazyflies.yaml -o missions/lab.yaml"],
        "doctor": ["--json"],
        "mocap": ["missions/lab.yaml", "missions/lab.yaml --write"],
        "fleet": ["status missions/lab.yaml", "reboot missions/lab.yaml cf2"],
    },
    "Rehearse and fly": {
        "check": ["missions/exchange.yaml --offline", "missions/exchange.yaml"],
        "fly": [
            "missions/exchange.yaml --sim --view",
            "missions/exchange.yaml --drones cf1,cf4",
            "missions/exchange.yaml --set control.max_speed=0.5",
        ],
        "teleop": ["missions/lab.yaml --sim"],
        "emulate": ["missions/exchange.yaml", "missions/lab.yaml --radio --lab emulated.yaml"],
    },
    "During a flight, from another terminal": {
        "watch": ["--web", "--stream"],
        "hold": [],
        "resume": [],
        "land": [],
        "stop": [],
        "key": [],
    },
    "After a flight": {
        "replay": ["flight.mcap", "flight.mcap --verify"],
        "report": ["flight.mcap -o flight.html"],
        "export": ["flight.mcap -o flight.csv"],
        "identify": ["flight.mcap -o firmware_params/mine.yaml"],
    },
    "Study the method": {
        "campaign": ["missions/exchange.yaml --runs 100"],
        "paper": [],
    },
}
FIRST_STEPS = [
    "init ~/lab && cd ~/lab",
    "fly missions/exchange.yaml --sim",
    "fly --help",
]


def examples(lines: list[str]) -> str | None:
    return "\n".join(["Examples:", *(f"  cfswarm {line}" for line in lines)]) if lines else None


def placing(name: str) -> dict[str, Any]:
    """The arguments that give a top-level command its group and its examples."""
    group = next(group for group, commands in GROUPS.items() if name in commands)
    lines = [f"{name} {arguments}" for arguments in GROUPS[group][name]]
    return {"name": name, "rich_help_panel": group, "epilog": examples(lines)}


def _plain(params: list[Any]) -> list[Any]:
    for param in params:
        if getattr(param, "is_flag", False):
            param.metavar = ""  # Typer would show <bool>, as if it took a value
    return params


class PlainCommand(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _plain(super().get_params(ctx))


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _plain(super().get_params(ctx))


class Top(Group):
    def list_commands(self, ctx: Any) -> list[str]:
        order = [name for commands in GROUPS.values() for name in commands]
        return sorted(self.commands, key=order.index)
