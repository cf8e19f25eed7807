"""Small networks in CGMES, UCTE and STANET, written by the formats' rules."""

import zipfile

HEAD = (
    '<?xml version="1.0" encoding="UTF-8"?>\n<rdf:RDF '
    'xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#" '
    'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#" '
    'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    '<md:FullModel rdf:about="urn:uuid:{0}">'
    "<md:Model.profile>http://entsoe.eu/CIM/{0}/3/1</md:Model.profile></md:FullModel>\n"
)


def cim(kind, key, **values):
    """A value that begins with # refers to another object."""
    name = f'rdf:about="{key}"' if key.startswith("#") else f'rdf:ID="{key}"'
    parts = (
        f'<cim:{tag} rdf:resource="{value}"/>'
        if str(value).startswith("#")
        else f"<cim:{tag}>{value}</cim:{tag}>"
        for attribute, value in values.items()
        for tag in [attribute.replace("_", ".")]
    )
    return f"<cim:{kind} {name}>{''.join(parts)}</cim:{kind}>\n"


def write_cgmes(path, profiles=("EquipmentCore", "Topology", "SteadyStateHypothesis")):
    """A source at 20 kV, a line of 1 + 2j ohm, and a load of 2 MW and 0.5 Mvar."""
    ends = [("_grid", 1, "_a"), ("_line", 1, "_a"), ("_line", 2, "_b"), ("_load", 1, "_b")]
    place = {"Equipment_EquipmentContainer": "#_level"}
    files = {
        "EquipmentCore": [
            cim("BaseVoltage", "_kv", BaseVoltage_nominalVoltage=20),
            cim("Substation", "_site", IdentifiedObject_name="Site"),
            cim(
                "VoltageLevel",
                "_level",
                VoltageLevel_BaseVoltage="#_kv",
                VoltageLevel_Substation="#_site",
            ),
            cim(
                "ExternalNetworkInjection",
                "_grid",
                IdentifiedObject_name="Grid",
                RegulatingCondEq_RegulatingControl="#_control",
                **place,
            ),
            cim(
                "RegulatingControl",
                "_control",
                RegulatingControl_Terminal="#_grid1",
                RegulatingControl_mode="#RegulatingControlModeKind.voltage",
            ),
            cim(
                "ACLineSegment",
                "_line",
                IdentifiedObject_name="Cable",
                Conductor_length=4,
                ACLineSegment_r=1,
                ACLineSegment_x=2,
                ACLineSegment_bch=0,
                ACLineSegment_gch=0,
            ),
            cim("EnergyConsumer", "_load", IdentifiedObject_name="Town", **place),
            *(
                cim(
                    "Terminal",
                    f"{owner}{end}",
                    Terminal_ConductingEquipment=f"#{owner}",
                    ACDCTerminal_sequenceNumber=end,
                )
                for owner, end, _ in ends
            ),
        ],
        "Topology": [
            *(
                cim(
                    "TopologicalNode",
                    node,
                    IdentifiedObject_name=node[1:],
                    TopologicalNode_BaseVoltage="#_kv",
                    TopologicalNode_ConnectivityNodeContainer="#_level",
                )
                for node in ("_a", "_b")
            ),
            *(
                cim("Terminal", f"#{owner}{end}", Terminal_TopologicalNode=f"#{node}")
                for owner, end, node in ends
            ),
        ],
        "SteadyStateHypothesis": [
            cim(
                "ExternalNetworkInjection",
                "#_grid",
                ExternalNetworkInjection_referencePriority=1,
                ExternalNetworkInjection_p=0,
                ExternalNetworkInjection_q=0,
                RegulatingCondEq_controlEnabled="true",
            ),
            cim(
                "RegulatingControl",
                "#_control",
                RegulatingControl_enabled="true",
                RegulatingControl_targetValue=20,
            ),
            cim("EnergyConsumer", "#_load", EnergyConsumer_p=2, EnergyConsumer_q=0.5),
            *(
                cim("Terminal", f"#{owner}{end}", ACDCTerminal_connected="true")
                for owner, end, _ in ends
            ),
        ],
    }
    with zipfile.ZipFile(path, "w") as archive:
        for name in profiles:
            archive.writestr(f"{name}.xml", HEAD.format(name) + "".join(files[name]) + "</rdf:RDF>")
    return path


def write_ucte(path):
    """A slack at 380 kV, a line of 3 + 30j ohm, and a load of 200 MW and 50 Mvar."""

    def node(code, kind, kv, *powers):
        return f"{code} {'Süd':12} 0 {kind} {kv:6} " + " ".join(f"{each:7.1f}" for each in powers)

    lines = [
        *("##C 2007.05.01", "##N", "##ZDE"),
        node("D1AAAA11", 3, "380.00", 0, 0, -200, 0, 0, -900, 500, -500),
        node("D1BBBB11", 0, "", 200, 50, 0, 0),
        *("##L", "D1AAAA11 D1BBBB11 1 0 3.0000 30.000 0.000000   2000 Line", "##T", "##R"),
    ]
    path.write_text("\n".join(lines) + "\n", encoding="cp1252", newline="\r\n")
    return path


def write_stanet(path, end=2, decimal="."):
    """A gate at 1 bar, 500 m of 100 mm, and a customer who takes 360 m3/h."""
    parameters = {"MEDI": "G", "RHON": 0.8, "CG": 2100, "ETA": 11.0, "TS": 0, "T0": 0, "TEMP": 10}
    parameters |= {"TEMPCALC": "N", "CALCDIRTY": 0, "HCALCDIRTY": 0, "KPAR": -0.002, "LAM": 3}
    node = {"PRECH": 1.0, "CALCBAD": 0, "TMESS": 10, "GEOH": 0, "YHOCH": 0, "ISACTIVE": 1}
    pipe = {"RECNO": 1, "STANETID": "L1", "ANFNR": 1, "ENDNR": end, "ANFNAM": "K1", "ENDNAM": "K2"}
    pipe |= {"RORL": 500, "DM": 100, "ZETA": 0, "ROHRTYP": "PE", "RAU": 0.1, "ISACTIVE": 1, "VM": 0}
    pipe |= {"CALCBAD": 0, "BAUJAHR": 1990, "MATERIAL": "PE", "XRA": 0, "XRB": 500, "YHA": 0}
    keys = ("RECNO", "KNAM", "XRECHTS", "FSTATUS", "DSTATUS", "PMESS", "ZUFLUSS")
    nodes = [(1, "K1", 0, "?", "!", 1.0, 0), (2, "K2", 500, "!", "?", 0.0, -360)]
    customer = {"RECNO": 1, "STANETID": "A1", "KNONUM": 2, "ABFLUSS": -360}
    tables = {
        "Netzparameterdaten": [parameters | {"IMAX": 50, "KFAKT": 0, "AIRTEMP": 10}],
        "Knotendaten": [dict(zip(keys, each, strict=True)) | node for each in nodes],
        "Leitungsdaten": [pipe | {"YHB": 0, "ANFTYP": 1, "ENDTYP": 1}],
        "Abnehmerdaten": [customer | {"ISACTIVE": 1, "PROFIL": "H", "VERBRAUCH": 1000}],
    }
    lines = []
    for name, rows in tables.items():
        lines += [f"REM {name}", "REM Größe", "REM Einheit", "!" + ";".join(rows[0])]
        lines += [";".join(map(str, row.values())).replace(".", decimal) for row in rows] + [""]
    path.write_text("\n".join(lines), encoding="cp1252", newline="\r\n")
    return path
