"""The steps of a mission. Each is a mapping with one verb, and options beside the verb."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    Discriminator,
    Field,
    Tag,
    TypeAdapter,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)
from pydantic.json_schema import SkipJsonSchema

from cfswarm.core.settings import Coordinate, Length, Section, Vector

MAX_SECONDS = 86_400
Seconds = Annotated[float, Field(ge=0.001, le=MAX_SECONDS)]
TimeScale = Annotated[float, Field(ge=0.01, le=100)]
Speed = Annotated[float, Field(ge=0.01, le=10)]
Brightness = Annotated[int, Field(ge=0, le=255)]
Colour = tuple[Brightness, Brightness, Brightness]
Degrees = Annotated[float, Field(ge=-3600, le=3600)]
Coefficient = Annotated[float, Field(ge=-1e30, le=1e30)]  # far beyond any path, short of overflow


class BaseStep(Section):
    verb: ClassVar[str]
    drones: tuple[str, ...] | None = None
    """Only these drones, in a step that otherwise means all."""
    time_limit: Seconds | None = None
    """The swarm lands if the step takes longer, s. The default grows with distance and count."""

    @model_validator(mode="before")
    @classmethod
    def _spell_out(cls, data: Any) -> Any:
        return spelled_out(data)


class TakeoffOptions(Section):
    height: Length | dict[str, Length] = 1.0
    """Above the arena's floor, m: one for all, or one for each drone."""


class Takeoff(BaseStep):
    verb = "takeoff"
    takeoff: TakeoffOptions
    """Climb straight up."""


class Heading(Section):
    yaw_deg: Degrees | dict[str, Degrees] | None = None
    """Counter-clockwise from +x: one for all, or by drone."""
    face: Vector | None = None
    """Turn toward this point."""

    @model_validator(mode="after")
    def _one_heading(self) -> Self:
        if self.yaw_deg is not None and self.face is not None:
            raise ValueError("give `yaw_deg` or `face`, not both")
        return self


class Goto(BaseStep, Heading):
    verb = "goto"
    goto: dict[str, Vector]
    """Goals by drone, m. Drones that are not named keep theirs."""
    velocity: Vector | None = None
    """The named goals, and the point to face, move on at this velocity for `duration`, m/s."""
    duration: Seconds | None = None
    """How long the goals move, s."""

    @model_validator(mode="after")
    def _moves_for_a_time(self) -> Self:
        if (self.velocity is None) != (self.duration is None):
            raise ValueError("a moving goal needs both `velocity` and `duration`")
        return self


class Hold(BaseStep):
    verb = "hold"
    hold: float = Field(ge=0, le=MAX_SECONDS)
    """Stay on the goals for this long, s."""


class Turn(BaseStep):
    verb = "turn"
    turn: Heading
    """Turn on the spot."""

    @model_validator(mode="after")
    def _has_heading(self) -> Self:
        if self.turn.yaw_deg is None and self.turn.face is None:
            raise ValueError("`turn` needs `yaw_deg` or `face`")
        return self


class Tint(Section):
    time: float  # s along a trajectory
    rgb: tuple[int, int, int]  # 0 to 255


class Trajectory(Section):
    """Polynomial pieces. Each is its duration in s, then equally many coefficients for each of
    x, y, z (m) and yaw (rad), in rising powers of the piece's own time."""

    pieces: tuple[tuple[Coefficient, ...], ...] = Field(min_length=1)
    has_yaw: bool = True
    colours: tuple[Tint, ...] = ()  # it fades from each to the next

    @model_validator(mode="after")
    def _well_formed(self) -> Self:
        width = len(self.pieces[0])
        if width < 5 or width % 4 != 1 or any(len(p) != width or p[0] <= 0 for p in self.pieces):
            raise ValueError("each piece is a positive duration and 4 equal sets of coefficients")
        return self


class Path(Section):
    file: str
    """A polynomial or waypoint CSV, relative to the file that names it."""
    offset: Vector = (0.0, 0.0, 0.0)
    """Added to every point, m."""
    time_scale: TimeScale = 1.0
    """2 takes twice as long."""
    relative: bool = False
    """Move the path so that it starts where the drone is."""
    reverse: bool = False
    """Fly it from its last point to its first."""
    speed: Speed | None = None
    """For waypoints with no times, m/s."""
    id: str | None = None
    """Whose rows to fly, in a file of several drones. By default the drone's name or number."""
    trajectory: SkipJsonSchema[Trajectory]  # read from `file` by the loader

    @property
    def duration(self) -> float:
        return self.time_scale * sum(piece[0] for piece in self.trajectory.pieces)


class Follow(BaseStep):
    verb = "follow"
    follow: dict[str, Path]
    """Trajectories by drone. All go to their first points, then start together."""


class ShowOptions(Section):
    file: str
    """A Skybrush export: a zip or a folder with a CSV for each drone."""
    offset: Vector = (0.0, 0.0, 0.0)
    """Added to every point, m."""
    time_scale: TimeScale = 1.0
    """2 takes twice as long."""
    tracks: dict[str, str] = Field(default_factory=dict)
    """The name of a drone's track. The rest are assigned by name, or for the least travel."""
    trajectories: SkipJsonSchema[dict[str, Trajectory]]  # by drone, read by the loader


class Show(BaseStep):
    verb = "show"
    show: ShowOptions
    """Fly a show with its colours. The drones take off and land as their tracks do."""


class FormationOptions(Heading):
    shape: Literal["ring", "line", "grid"] | None = None
    points: tuple[Vector, ...] | None = Field(None, min_length=1, max_length=1000)
    """In place of `shape`: any places, m. With fewer drones, the last ones stay empty."""
    center: Vector | None = None
    """By default the middle of the arena, at the swarm's mean height, m. `points` count from it
    if it is given, and are else the places themselves."""
    spacing: Length | None = None
    """Between neighbours, m. By default 2.5 horizontal separations, or more for rough tracking."""
    radius: Length | None = None
    """Of a ring, in place of `spacing`, m."""
    columns: int | None = Field(None, ge=1, le=1000)
    """Of a grid. By default it is as square as can be."""
    rotation_deg: Degrees = 0.0
    """About the vertical. At 0 a line, and a grid's rows, run along x."""

    @model_validator(mode="after")
    def _fits_shape(self) -> Self:
        if (self.shape is None) == (self.points is None):
            raise ValueError("give either a `shape` (ring, line or grid) or `points`")
        if self.points is not None and self.spacing is not None:
            raise ValueError("`spacing` is for a `shape`")
        if self.radius is not None and (self.shape != "ring" or self.spacing is not None):
            raise ValueError("`radius` is for a ring, in place of `spacing`")
        if self.columns is not None and self.shape != "grid":
            raise ValueError("`columns` is for a grid")
        return self


class Formation(BaseStep):
    verb = "formation"
    formation: FormationOptions
    """Form a shape. Places are assigned for the least total squared travel."""


class NoOptions(Section):
    pass


class Swap(BaseStep):
    verb = "swap"
    swap: NoOptions
    """Each drone takes the place of the one opposite it, through the swarm's centre."""


class OrbitOptions(Section):
    center: Vector | None = None
    """The point to circle, m."""
    velocity: Vector | None = None
    """Of that point, m/s."""
    body: str | None = None
    """The tracked rigid body to circle, in place of `center`."""
    radius: Length
    """m."""
    height: Length | None = None
    """Of the ring above the floor, m. By default the centre's, or the swarm's around a body."""
    speed: float = Field(0.5, ge=0, le=5)
    """Along the ring, m/s."""
    clockwise: bool = False
    """As seen from above."""
    duration: Seconds | None = None
    """s. By default one turn."""

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if (self.center is None) == (self.body is None):
            raise ValueError("give either `center` or `body`")
        if self.body is not None and self.velocity is not None:
            raise ValueError("`velocity` is for a `center`; a body's is measured")
        if self.duration is None and self.speed < 0.01:
            raise ValueError("an orbit this slow needs a `duration`")
        return self


class Orbit(BaseStep):
    verb = "orbit"
    orbit: OrbitOptions
    """Circle a point or a tracked body, evenly spaced and facing it."""


Place = Annotated[tuple[Coordinate, ...], Field(min_length=2, max_length=3)]


class LandOptions(Section):
    at: Literal["start"] | dict[str, Place] | None = None
    """`start`, or x and y by drone, m; a z chooses among shelves. Others land where they are."""

    @field_validator("at", mode="wrap")
    @classmethod
    def _says_what_it_takes(cls, at: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        try:
            return validate(at)
        except ValidationError:  # which would blame each side of the union
            wanted = "`start`, or [x, y] or [x, y, z] by drone, such as {cf1: [1.1, 0]}"
            raise ValueError(f"expected {wanted}") from None


class Land(BaseStep):
    verb = "land"
    land: LandOptions
    """Descend and stop the motors. Drones that are above each other spread out first."""


class Light(BaseStep):
    verb = "light"
    light: Colour | dict[str, Colour]
    """Red, green and blue, 0 to 255: one for all, or by drone. It takes no time."""

    def colour_of(self, drone: str) -> Colour | None:
        if self.drones is not None and drone not in self.drones:
            return None
        return self.light.get(drone) if isinstance(self.light, dict) else self.light


class Params(BaseStep):
    verb = "params"
    params: dict[str, float | dict[str, float]]
    """Firmware parameters by `group.name`: for all, or under a drone's name. It takes no time."""

    def values_of(self, drone: str) -> dict[str, float]:
        if self.drones is not None and drone not in self.drones:
            return {}
        own = self.params.get(drone)
        shared = {name: v for name, v in self.params.items() if not isinstance(v, dict)}
        return shared | (own if isinstance(own, dict) else {})


def verb_of(step: Any) -> str | None:
    if isinstance(step, BaseStep):
        return step.verb
    keys = step if isinstance(step, dict) else [step] if isinstance(step, str) else []
    return next((key for key in keys if key in STEP_TYPES), None)


_Single = (
    Annotated[Takeoff, Tag("takeoff")]
    | Annotated[Goto, Tag("goto")]
    | Annotated[Hold, Tag("hold")]
    | Annotated[Turn, Tag("turn")]
    | Annotated[Follow, Tag("follow")]
    | Annotated[Show, Tag("show")]
    | Annotated[Formation, Tag("formation")]
    | Annotated[Swap, Tag("swap")]
    | Annotated[Orbit, Tag("orbit")]
    | Annotated[Land, Tag("land")]
    | Annotated[Light, Tag("light")]
    | Annotated[Params, Tag("params")]
)
Part = Annotated[_Single, Discriminator(verb_of)]


class Together(BaseStep):
    verb = "together"
    together: tuple[Part, ...] = Field(min_length=1)
    """Steps that start at once, each for other drones. It ends when all of them have."""


Step = Annotated[_Single | Annotated[Together, Tag("together")], Discriminator(verb_of)]
_STEP: TypeAdapter[Step] = TypeAdapter(Step)
STEP_TYPES: dict[str, type[BaseStep]] = {kind.verb: kind for kind in BaseStep.__subclasses__()}


def parts_of(step: Step) -> tuple[Part, ...]:
    """The step itself, or those of a `together`, whose time limit is theirs by default."""
    if not isinstance(step, Together):
        return (step,)
    limit = {"time_limit": step.time_limit}
    return tuple(
        each if each.time_limit else each.model_copy(update=limit) for each in step.together
    )


def paths_of(step: Step) -> dict[str, Path]:
    """By drone, of a `follow` or a `show`."""
    if not isinstance(step, Show):
        return step.follow if isinstance(step, Follow) else {}
    show = step.show
    shared: dict[str, Any] = {"offset": show.offset, "time_scale": show.time_scale}
    return {
        name: Path(file=show.tracks.get(name, show.file), trajectory=trajectory, **shared)
        for name, trajectory in show.trajectories.items()
    }


def spelled_out(step: Any) -> Any:
    """The long form of `land`, `takeoff: 1.2`, `formation: ring` and `follow: {cf1: a.csv}`."""
    if isinstance(step, str) and step in STEP_TYPES:
        step = {step: None}
    if not isinstance(step, dict):
        return step
    step = dict(step)
    for verb in ("takeoff", "swap", "land"):
        if verb in step and step[verb] is None:
            step[verb] = {}
    if isinstance(step.get("takeoff"), int | float):
        step["takeoff"] = {"height": step["takeoff"]}
    if isinstance(step.get("formation"), str):
        step["formation"] = {"shape": step["formation"]}
    if isinstance(step.get("show"), str):
        step["show"] = {"file": step["show"]}
    if isinstance(paths := step.get("follow"), dict):
        step["follow"] = {k: {"file": v} if isinstance(v, str) else v for k, v in paths.items()}
    if isinstance(step.get("drones"), str):
        step["drones"] = [step["drones"]]
    if isinstance(step.get("together"), list):
        step["together"] = [spelled_out(part) for part in step["together"]]
    return step


def step_to_json(step: Step) -> str:
    return step.model_dump_json()


def step_from_json(text: str) -> Step:
    """The inverse of `step_to_json`. It reads no file."""
    return _STEP.validate_json(text)
