"""`check --problem`: are a certificate's assumptions true of the auditor's own plant?"""

from certcbf.audit.model.verdict import bind

__all__ = ["bind"]
