"""Lines of pandas that turn other formats into a table. Messages quote them, and tests run them."""


def _in_python(what: str, code: str) -> str:
    return (
        f"to write {what} to table.csv, run this in Python, with the unpacked file's path as FILE: "
        f"import json, re, pandas as pd; {code}.to_csv('table.csv', index=False)"
    )


_JSON = "json.load(open(FILE, 'rb'))"

BONNMOTION, BONNMOTION_3D = (
    _in_python(
        "its waypoints in two dimensions",
        "rows = [line.split() for line in open(FILE, encoding='utf-8-sig') if '#' not in line]; "
        "pd.DataFrame([(user, *row[i:i + 3]) for user, row in enumerate(rows) "
        f"for i in range(0, len(row), {width})], columns=['user', 'time', 'x', 'y'])",
    )
    for width in (3, 4)
)
COLUMN_PER_PROGRAM = _in_python(
    "a row per task",
    "pd.read_csv(FILE, sep=None, engine='python').melt(var_name='program', "
    "value_name='duration', ignore_index=False).sort_index(kind='stable')",
)
EDGESIMPY = _in_python(
    "its base stations", f"pd.DataFrame(each['attributes'] for each in {_JSON}['BaseStation'])"
)
GEOJSON = _in_python(
    "its points",
    "pd.DataFrame((each['properties'] or {}) | dict(zip(['longitude', 'latitude'], "
    f"each['geometry']['coordinates'])) for each in {_JSON}['features'])",
)
GPX = _in_python("its track", "pd.read_xml(FILE, xpath='.//{*}trkpt', parser='etree')")
JSON_DOCUMENT = _in_python("its list named KEY", f"pd.json_normalize({_JSON}[KEY])")
JSON_LIST = _in_python("its objects", f"pd.json_normalize({_JSON})")
NS2 = _in_python(
    "its waypoints, each taken as reached when the node sets off for the next,",
    r"""t = pd.DataFrame(re.findall(r'(?:at (\S+) ")?\$node_\((\d+)\) set(?:dest| X_) (\S+)\s+"""
    r"(?:\S+ set Y_ )?(\S+)', open(FILE).read()), columns=['time', 'user', 'x', 'y']); "
    "t.assign(time=t.groupby('user').time.shift(-1).fillna(t.time.map({'': '0'}))).dropna()",
)
TIME_BLOCKS = _in_python(
    "its rows of user, x and y",
    r"t = pd.read_csv(FILE, sep=r'\s+', names=['user', 'x', 'y'], dtype=str); "
    r"t.assign(time=t.user.str.extract(r'\[(.*)\]')[0].ffill()).dropna()",
)
