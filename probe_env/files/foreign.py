"""Files in formats that are not read, and what to do with them."""

import re

from probe_env.errors import InstanceError

_THROUGH = "save it as CSV, or pass the DataFrame of {} to Instance.from_samples"
_SIGNATURES = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as xlsx or CSV",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd.oasis": "an OpenDocument file; save it as xlsx",
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "a compressed file; unpack it first",
    rb"PAR1\x15": "a Parquet file; " + _THROUGH.format("pandas.read_parquet"),
    rb"ARROW1\0": "a Feather file; " + _THROUGH.format("pandas.read_feather"),
    rb"SQLite format 3\0": "an SQLite database; " + _THROUGH.format("pandas.read_sql"),
    rb"\x93NUMPY": "a NumPy file; pass the array of numpy.load to Instance.from_samples",
    rb"(?:\xef\xbb\xbf)?(?:\s|%[^\n]*\n)*+@(?i:relation)\s": (
        "an ARFF file; save the rows under @DATA as CSV, with the names of the attributes as their "
        "header, or pass a DataFrame of scipy.io.arff.loadarff to Instance.from_samples"
    ),
    rb"\s*<\?xml[^>]*>\s*<graphml": (
        "a GraphML file; pass the graph of networkx.read_graphml to Instance.from_samples"
    ),
}


def refuse_foreign(data: bytes) -> None:
    for signature, advice in _SIGNATURES.items():
        if re.match(signature, data[:65536], re.DOTALL):
            raise InstanceError(f"this is {advice}")


def refuse_foreign_json(data: object) -> None:
    """Refuse JSON that holds a graph or a table in place of an instance, and say what to do."""
    if isinstance(data, dict) and not data.keys() & {"elements", "objective", "constraint"}:
        if "nodes" in data and data.keys() & {"links", "edges", "adjacency"}:
            raise InstanceError(
                "this is a graph in node-link form, not an instance; pass the graph of "
                "networkx.node_link_graph to Instance.from_samples, or save a CSV file with the "
                "columns source, target and value"
            )
        data = list(data.values())
    if isinstance(data, list) and data and all(isinstance(one, list | dict) for one in data):
        advice = _THROUGH.format("pandas.read_json")
        raise InstanceError(
            f"an instance must be an object with elements, and this looks like a table; {advice}"
        )
