from pp_droopcert._pandapower.controller.document import to_document  # noqa: F401
