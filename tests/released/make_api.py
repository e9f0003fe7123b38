"""Write ``api.json``. Run against c768667 only, from outside the checkout:

PYTHONPATH=<a copy of c768667>:<checkout>/tests python -m released.make_api
"""

from released.objects import tables
from released.records import HERE, plain, refuse_to_overwrite, write
from released.surface import functions, members, owners, parameters

import clmodel as cl


def main():
    path = HERE / "api.json"
    refuse_to_overwrite(path)
    record = {"all clmodel": cl.__all__, "all datasets": cl.datasets.__all__}
    record |= {f"call {name}": parameters(item) for name, item in functions().items()}
    seen = set()
    for label, owner in owners().items():
        found = members(owner)
        # A second instance of a class usually has nothing to add.
        key = repr((owner if isinstance(owner, type) else (type(owner),), found))
        if key not in seen:
            seen.add(key)
            record |= {f"member {label}.{name}": item for name, item in found.items()}
    record |= {f"columns {name}": plain(table.columns) for name, table in tables().items()}
    write(path, record)


if __name__ == "__main__":
    main()
