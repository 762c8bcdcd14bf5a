"""A railway that has none of the example's numbers, names or domains."""

import json

from iwf.lab.process import write_loopback_config

TABLES = {
    "networks.csv": """\
international_code,organisation_code,gcrep_mcptt_id,gcrep_number,default_area
046,3074,sip:dispatch@se.gw.bana.test,+4610550000,70010
047,0076,sip:dispatch@no.gw.bana.test,+4722550000,
""",
    "routes.csv": """\
prefix,home,present_as
+461056,frmcs,mc_id
+461057,frmcs,fa164
+4610579,forbidden,
+46702,gsmr,
0462,frmcs,fa
04628,either,fa
046200777xx,gsmr,
0463,frmcs,fa_eirene
0467,frmcs,fa
""",
    "subscribers.csv": """\
mc_id,number
sip:lok.9@mc.bana.test,+4610560009
sip:bord.a@mc.bana.test,+4610560101
sip:bord.b@mc.bana.test,+4610560102
""",
    "areas.csv": """\
international_code,kind,number,name
046,group,70010,Malmö C
046,group,70020,Hallsberg
046,group,70020,Mitt & <Syd>
046,group,70030,Mitt & <Syd>
046,group,70040,Gränsen
047,group,00555,Gränsen
046,location,70500,Boden
""",
    "groups.csv": """\
call_type,group_id,frmcs_call_type,emlpp,mc_group,mc_affiliation,gsmr_area
50,299,FRMCS_CT_REC,0,,,
50,210,SE_CT_DRIVERS,3,,,
51,211,SE_CT_NOTICE,4,,,
50,599,SE_CT_SHUNTING,0,,,
50,570,,2,sip:banarbete@mc.bana.test,implicit,70030
""",
    "controllers.csv": """\
short_code,area,cell,controller
1200,,,04677050001
1612,,,+4670201612
""",
}
_SQUARE = [[15.0, 59.0], [15.2, 59.0], [15.2, 59.1], [15.0, 59.1], [15.0, 59.0]]
_HALLSBERG = {
    "type": "Feature",
    "properties": {"number": "70020"},
    "geometry": {"type": "Polygon", "coordinates": [_SQUARE]},
}
SETTINGS = {
    "domains": {
        "gsmr": "msc.bana.test",
        "ims": "ims.bana.test",
        "frmcs": "mc.bana.test",
        "iwf": "gw.bana.test",
    },
    "gsmr": {"borders": None, "sequences": {"unmute": "1#", "mute": "2#", "kill": "99*9"}},
    "frmcs": {
        "psi": {
            "own": "sip:gw@gw.bana.test",
            "private_call": "sip:p@mc.bana.test",
            "adhoc_call": "sip:a@mc.bana.test",
            "sds": "sip:s@mc.bana.test",
        }
    },
    "mapping": {
        "home_network": "046",
        "country": "SE",
        "default_caller": "+4610550001",
        "polygons": "places.geojson",
    },
}


def write_railway(folder, tables=None, transport="udp", **settings):
    """On free loopback ports. Returns the path of its iwf.toml."""
    merged = {name: SETTINGS.get(name, {}) | settings.get(name, {}) for name in SETTINGS | settings}
    path = write_loopback_config(folder, merged, transport=transport)
    for name, text in (
        TABLES | {"places.geojson": json.dumps(_HALLSBERG)} | (tables or {})
    ).items():
        (folder / name).write_text(text)
    return path
