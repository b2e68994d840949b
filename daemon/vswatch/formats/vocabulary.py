"""What people and programs call each column. A meaning goes by vswatch's own heading, which ends in its unit.

Names are written in lower case with no spaces, and the likelier come first.
"""

import re

from vswatch.formats.units import STANDARD

_POINT_NAMES = (
    "station sta stationcode stn name pointname geophone sensor receiver node label pointid point ptid pt "
    "pointnumber pointno 측점 측점명 점명 점번호 측점번호 명칭 이름 관측소 지점명 지점 点名 測点 測点名 点番 "
    "punkt punktname punktnummer site code channel number no nr 번호 pid"
)
SERIALS = "serial serialnumber serialno sn nodeid nodeserial nodeserialnumber"
_NAMES = {
    "id": f"seedid nslc {_POINT_NAMES} {SERIALS}",
    "name": f"label feature id manhole 시설명 시설물명 관리번호 {_POINT_NAMES} description",
    "station": "sta stationcode stn",
    "network": "net networkcode",
    "location": "loc locationcode",
    "channel": "cha chan channelcode",
    "start_time": "start startdate",
    "end_time": "end enddate",
    "scale": "sensitivity",
    "unit": "units 단위",
    "natural_hz": "naturalfrequency",
    "easting_m": "east e xe ye xeast yeast xeasting yeasting eastingx eastingy ex ey rechtswert ostwert 동거",
    "northing_m": "north n xn yn xnorth ynorth xnorthing ynorthing northingx northingy nx ny hochwert nordwert 북거",
    "z_m": "elevation elev altitude alt height orthoheight orthometricheight h el rl 표고 고도 해발고도 지반고 높이 "
    "標高 höhe hoehe ellipsoidalheight ellipsoidheight 타원체고",
    "latitude_deg": "lat stla 위도 緯度 breite breitengrad",
    "longitude_deg": "lon long lng stlo 경도 経度 länge längengrad",
    "width_m": "diameter 폭",
    "frequency_hz": "freq f 주파수 周波数 frequenz",
    "period_s": "주기",
    "wavelength_m": "lambda λ 파장",
    "velocity_mps": "phasevelocity phasevel vel rayleighvelocity rayleighwavevelocity rayleighphasevelocity "
    "rayleighwavephasevelocity vphase vph vr cr c v phasespeed 위상속도 속도 位相速度 phasengeschwindigkeit",
    "slowness_spm": "slow",
    "std_mps": "velocitystandarddeviation velocitystd velstd vstd cstd standarddeviation stddev stdev sd sigma "
    "uncertainty 표준편차",
    "vs_mps": "shearvelocity shearwavevelocity swavevelocity",
    "vp_mps": "pwavevelocity",
    "thickness_m": "thick thk h 두께",
    "density_kgm3": "rho ρ 밀도",
    "time": "timestamp datetime dateandtime obstime valid 일시 관측일시 관측시각 tm 시각 시간 시 "
    "日時 年月日時 zeit uhrzeit hour",
    "date": "날짜 일자 년월일 日付 年月日 datum",
    "year": "년 연도 年",
    "month": "월 月",
    "day": "일 日",
    "minute": "분",
    "rain_mm": "rainfall precipitation precip prcp rn 강수량 일강수량 강우량 降水量 niederschlag regen",
    "temperature_c": "temp airtemperature airtemp airt tair ta tavg tmean t 기온 평균기온 온도 気温 temperatur",
    "water_level_m": "groundwaterlevel groundwater watertable waterdepth depthtowater level lvl well piezometer "
    "수위 지하수위 水位",
}
TIMES = ("time", "date", "year", "start_time", "end_time")
# Words that may stand beside a name, and change nothing: whose it is, in which system, and how it was averaged.
FILLER = re.compile(
    r"point|station|receiver|coords?|coordinates?|pos|position|grid|local|gps|gnss|decimal|utm\w*|zone|epsg\d*"
    r"|(?:wgs|nad|navd|etrs|itrf|grs)\d*|\d+[nsm]?|asl|a?msl|mean|avg|average|tot|total|sum|smp|value"
)
# Words that may follow the name of a time: its zone, and how it is written.
TIME_NOTE = re.compile(r"utc|gmt|z|[a-z]{1,2}[sde]t|local|time|ts|iso\d*|y+|m+|d+|h+|s+|day|month|first|\d+")


def quantity_of(meaning: str) -> str:
    """Empty for a name, a time or a bare number."""
    suffix = meaning.rpartition("_")[2]
    return suffix if "_" in meaning and suffix in STANDARD else ""


def stem_of(meaning: str) -> str:
    return meaning.removesuffix(f"_{quantity_of(meaning)}")


def names_of(meaning: str) -> list[str]:
    return [stem_of(meaning).replace("_", ""), *_NAMES.get(meaning, "").split()]
