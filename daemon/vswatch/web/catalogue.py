"""The metrics that a site can have. Each also carries the label `site`."""

from enum import Enum


class Metric(Enum):
    """The member's name is the metric's, after `vswatch_`. Those that end in `_total` are counters."""

    def __init__(self, meaning: str, *labels: str) -> None:
        self.meaning, self.labels = meaning, labels
        self.full_name = f"vswatch_{self.name.lower()}"
        self.kind = "counter" if self.full_name.endswith("_total") else "gauge"

    GROUND_ALERT = "1 while a ground alert of this kind is open, and roadworks do not hold it.", "kind"
    ALERT_CHANGE_RATIO = "Change of Vs in an open alert; negative is slower.", "kind", "key"
    ALERT_POSITION_METERS = "Position of an open local alert along the array.", "kind", "key"
    ALERT_X_METERS = "x of an open local alert, as in the station table.", "kind", "key"
    ALERT_Y_METERS = "y of an open local alert, as in the station table.", "kind", "key"
    ALERT_LATITUDE_DEGREES = "Latitude of an open local alert, given a crs or an origin.", "kind", "key"
    ALERT_LONGITUDE_DEGREES = "Longitude of an open local alert, given a crs or an origin.", "kind", "key"
    ALERT_GROWING = "1 while an open alert is growing, 0 if steady, and -1 if shrinking.", "kind", "key"
    ALERT_CAVITY_METERS = "Width of a cavity that would scatter waves as an imaged alert does.", "kind", "key"
    ALERT_TOP_DEPTH_METERS = "Top of an open alert's depth range.", "kind", "key"
    ALERT_BOTTOM_DEPTH_METERS = "Bottom of an open alert's depth range.", "kind", "key"
    ALERT_RAISED_TIMESTAMP_SECONDS = "Data time at which an open alert was raised.", "kind", "key"
    ALERT_ACKNOWLEDGED = "1 once an open alert has been acknowledged.", "kind", "key"
    ALERT_HELD = "1 while roadworks keep an open alert from calling anybody out.", "kind", "key"
    ALERT_CALLED_TIMESTAMP_SECONDS = "Data time from which an open alert calls people out.", "kind", "key"
    SITE_LATITUDE_DEGREES = "Latitude of the array's middle, given a crs or an origin."
    SITE_LONGITUDE_DEGREES = "Longitude of the array's middle, given a crs or an origin."

    PHASE_VELOCITY_METERS_PER_SECOND = "Rayleigh phase velocity of the rolling gather.", "frequency_hz"
    SHEAR_VELOCITY_METERS_PER_SECOND = "Vs of the profile at this depth.", "depth_m"
    SHEAR_VELOCITY_STD_METERS_PER_SECOND = "One standard deviation of Vs at this depth.", "depth_m"
    MEAN_SHEAR_VELOCITY_METERS_PER_SECOND = "Vs averaged by travel time down to this depth.", "depth_m"
    RESOLVED_DEPTH_METERS = "How deep the profile sees."
    PROFILE_MISFIT_RATIO = "Root-mean-square misfit of the profile's curve."

    SHEAR_VELOCITY_CHANGE_RATIO = "Local change of Vs against the baseline.", "position_m", "depth_m"
    SITE_SHEAR_VELOCITY_CHANGE_RATIO = "Change of Vs under the whole array.", "depth_m"
    DVV_RATIO = "Overall change of velocity, dv/v by stretching."
    WAVEFORM_SIMILARITY_RATIO = "Similarity of the newest stack to the baseline; 1 is identical."
    DETECTABLE_CHANGE_RATIO = (
        "Smallest local fall of Vs within hours that would now raise an alert; median along the array.",
        "depth_m",
    )
    BASELINE_LEARNT_RATIO = "Share of the baseline that has been learnt."
    BASELINE_OVERDUE = "1 once learning the baseline has taken three times as long as it should."
    WATCHED_RATIO = "Share of the places along the array that are watched now."

    ROAD_SLOWING_SIGMAS = "Strongest slowing across the road in the newest stack's image.", "along_m"
    ROAD_WATCHED_RATIO = "Share of the road that is watched now; 0 where it is not imaged."
    DETECTABLE_CAVITY_METERS = (
        "Width of the smallest new cavity that would now raise an alert; median of the pixels.",
        "depth_m",
    )

    FINDINGS = "Findings of the latest scan that are unexplained, explained or dismissed.", "state"
    SCAN_TIMESTAMP_SECONDS = "Data time at the end of the records of the latest scan."

    WORKS = "Roadworks that are planned or active.", "state"
    WORKS_START_TIMESTAMP_SECONDS = "Start of roadworks that are planned or active.", "key"
    WORKS_END_TIMESTAMP_SECONDS = "End of roadworks that are planned or active.", "key"
    WORKS_X_METERS = "x of the middle of roadworks, as in the station table.", "key"
    WORKS_Y_METERS = "y of the middle of roadworks, as in the station table.", "key"
    WORKS_RADIUS_METERS = "Radius of roadworks.", "key"
    WORKS_LATITUDE_DEGREES = "Latitude of the middle of roadworks, given a crs or an origin.", "key"
    WORKS_LONGITUDE_DEGREES = "Longitude of the middle of roadworks, given a crs or an origin.", "key"

    VISITED = "1 for a site with no source, which has no series of its watch or its station."
    LAST_STACK_TIMESTAMP_SECONDS = "Data time at the end of the newest stack, measured or not."
    STACK_USABLE_SECONDS = "Seconds of usable windows in the newest stack."
    UNMEASURED_SECONDS = "Data time from the last stack that measured the ground to the newest stack."
    RESULTS_STALE = "1 once results have stopped coming."
    CLOCK_LEAP_SECONDS = (
        "How far a leap of the geophones' time has put results ahead of the computer's clock."
    )
    LOSS_TIMESTAMP_SECONDS = "When the archive, the results or the baseline were last found to be lost."
    STORE_READABLE = "1 if the site's results could be read for this scrape."

    CHANNEL_OK = "1 if the geophone is sound.", "channel"
    CHANNELS = "Geophones in this state.", "state"
    UNLEARNT_CHANNELS = "Geophones that have yet to join the baseline."
    UNLISTED_CHANNEL = "1 for an id that arrives but is not in the station table.", "channel"
    SAMPLES_TOTAL = "Distinct samples stored, at the recorded rate."
    GAPS_TOTAL = "Gaps seen in the channels' data."
    DUPLICATES_TOTAL = "Records that had been stored before."
    BAD_PACKETS_TOTAL = "Packets set aside as damaged or implausible.", "reason"
    DATA_LATENCY_SECONDS = "Age of the newest stored sample; median of the channels."
    SOURCE_CONNECTED = "1 while the source is connected and subscribed.", "source"
    SOURCE_RECONNECTS_TOTAL = "Connections made to the source after the first.", "source"
    SOURCE_LAG_SECONDS = "Time from a record's last sample until it is stored.", "source"
    SOURCE_FALLING_BEHIND = "1 while that lag is over 30 s and keeps growing.", "source"
    SOURCE_LOSSES_TOTAL = "Times that the server or broker proved to have lost data.", "source"
    SOURCE_LAST_LOSS_TIMESTAMP_SECONDS = "When the server or broker last proved to have lost data.", "source"

    NOTICES_WAITING = "Notices that a recipient has yet to take or refuse.", "destination"
    NOTICE_WAIT_SECONDS = "Age of the oldest notice that waits, or 0.", "destination"
    NOTICES_SET_ASIDE = "Notices that were refused, and hold up no others.", "destination"
    NOTICES_SENT_TOTAL = "Notices delivered, counted for each recipient.", "destination"
    NOTICE_FAILURES_TOTAL = "Attempts to deliver a notice that failed.", "destination"
    NOTICES_DROPPED_TOTAL = "Notices given up because a thousand later ones were waiting.", "destination"

    JOBS_TOTAL = "Jobs finished.", "kind"
    JOB_FAILURES_TOTAL = "Jobs that failed.", "kind"
    JOB_SECONDS_TOTAL = "Time spent on jobs.", "kind"
    QUEUE_LENGTH = "Deliveries, stacks or analyses that are waiting.", "queue"
    PROCESSING_OK = "0 while the site reports a problem with storing or processing."
    STORING = "0 while records cannot be written, and so are not acknowledged."
    STORED_BYTES = "Size on disk of the archive or of the results.", "store"
    DISK_FREE_BYTES = "Free space on the data disk."
    DISK_SIZE_BYTES = "Size of the data disk."
