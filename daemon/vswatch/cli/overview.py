"""`vswatch --help`: the commands by what the user is doing, with an example each."""

from typing import Any

from typer.core import TyperArgument, TyperGroup

# Each command with its line in the overview, and its example's arguments.
TASKS = {
    "See it work": {
        "demo": ("Watch a simulated street, up to a cavity's alert.", ""),
    },
    "Measure the ground once": {
        "scan": ("Find what lies under a street today.", "records/ --stations stations.csv --out result"),
        "profile": (
            "Turn a recording of traffic into a Vs profile.",
            "records/ --stations stations.csv --out result",
        ),
        "shots": ("Turn hammer shots into a dispersion curve.", "11.dat 12.dat > curve.csv"),
        "invert": ("Turn a dispersion curve into a Vs profile.", "curve.csv > profile.csv"),
        "section": ("Turn local curves into a Vs section.", "pairs.csv --plot section.png"),
        "forward": ("Compute the dispersion curves of a layered model.", "profile.csv --band 5 100"),
    },
    "Set a station up": {
        "survey": ("Compare trial arrays.", "line-a/ line-b/"),
        "init": ("Write a configuration and a station table.", "station --coordinates survey.csv"),
        "check": ("Try the sources, geophones, clocks and disk.", "vswatch.yaml"),
        "notify": ("Send a test notice.", "vswatch.yaml"),
        "schema": ("Print the configuration's JSON Schema.", "> vswatch.schema.json"),
    },
    "Watch the ground": {
        "run": ("Run the daemon.", "vswatch.yaml"),
        "replay": ("Put recordings through the daemon's pipeline.", "vswatch.yaml records/"),
        "status": ("Say whether ground and station are well.", "vswatch.yaml"),
        "rehearse": ("Try whether a cavity would be caught.", "vswatch.yaml --cavity 17,4,3,2"),
        "works": (
            "Declare roadworks, so that digging calls nobody out.",
            'add vswatch.yaml --at 23,4 --radius 6 --from TIME --to TIME --comment "New valve"',
        ),
        "detect": ("Look for change in curves measured elsewhere.", "curves.csv"),
    },
    "Act on an alert or a finding": {
        "ack": ("Say that it has been seen.", 'vswatch.yaml KEY --comment "Crew sent"'),
        "close": ("End it, after the repair.", 'vswatch.yaml KEY --comment "Grouted"'),
        "finding": ("Name or dismiss what a scan has found.", 'name vswatch.yaml KEY "manhole 12"'),
        "report": ("Write a report on it, a scan or a period.", "vswatch.yaml report.html --alert KEY"),
    },
    "Take results elsewhere": {
        "export": ("Print all results as JSON.", "vswatch.yaml > results.json"),
        "history": ("Print one kind of result as CSV.", "vswatch.yaml --of geophones"),
        "save": ("Write a map, a section, gathers or GeoJSON.", "road vswatch.yaml road.png"),
    },
    "Keep a station up": {
        "baseline": ("List baselines, or start a new one.", "list vswatch.yaml"),
        "backup": ("Copy the archive and the results.", "vswatch.yaml /mnt/backup/today"),
        "repair": ("Check a site's files, and mend damage.", "vswatch.yaml"),
        "reprocess": ("Stack an archive again with new settings.", "other.yaml --from data"),
    },
    "Make test data": {
        "simulate": ("Write a recording of simulated traffic.", "trial --length 3h"),
        "serve": ("Serve a recording over SeedLink.", "trial/records"),
        "publish": ("Publish a recording over MQTT.", "trial/records"),
    },
}
_NAME_WIDTH = 11


def example(name: str) -> str:
    (arguments,) = (commands[name][1] for commands in TASKS.values() if name in commands)
    return f"vswatch {name} {arguments}".strip()


class _PlainArgument(TyperArgument):
    """Shown by its name alone, without Python's type for it."""

    def get_usage_pieces(self, ctx: Any) -> list[str]:
        name = (self.metavar or self.name or "").removesuffix("...")
        name = (name if self.metavar else name.upper()) + "..." * (self.nargs != 1)
        return [name if self.required else f"[{name}]"]

    def get_help_record(self, ctx: Any) -> tuple[str, str] | None:
        return (self.get_usage_pieces(ctx)[0].strip("[]"), self.help) if self.help else None


class Overview(TyperGroup):
    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        command = super().get_command(ctx, cmd_name)
        if command:
            command.epilog = f"\b\nExample: {example(cmd_name)}"
            for each in (command, *getattr(command, "commands", {}).values()):
                for parameter in each.params:
                    # Typer takes no class for its arguments.
                    if isinstance(parameter, TyperArgument):
                        parameter.__class__ = _PlainArgument
        return command

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        formatter.write("\nCommands:\n")
        for task, commands in TASKS.items():
            formatter.write(f"\n{task}\n")
            for name, (summary, _) in commands.items():
                formatter.write(f"  {name:{_NAME_WIDTH}}{summary}\n  {'':{_NAME_WIDTH}}  {example(name)}\n")
