from vswatch.config.model import Settings


class AlertSettings(Settings):
    pass


class GroundSettings(Settings):
    pass
