"""An import-linter contract that lists what is allowed, where its own list what is not."""

import sys

from importlinter import Contract, ContractCheck, fields, output


class AllowedLibraries(Contract):
    package = fields.StringField()
    libraries = fields.ListField(subfield=fields.StringField())

    def check(self, graph, verbose):
        allowed = {self.package, *self.libraries, *sys.stdlib_module_names}
        strays = [
            f"{module} imports {imported}"
            for module in sorted({self.package} | graph.find_descendants(self.package))
            for imported in graph.find_modules_directly_imported_by(module)
            if imported.partition(".")[0] not in allowed
        ]
        return ContractCheck(kept=not strays, metadata={"strays": strays})

    def render_broken_contract(self, check):
        for stray in check.metadata["strays"]:
            output.print_error(stray)
