"""Importing this module registers every dataset with TFDS, so that `tfds.builder(name)` finds it."""

from datasets_builders.dsads import Dsads
from datasets_builders.hapt import Hapt
from datasets_builders.nmha import Nmha
from datasets_builders.recordings.study_builder import Recordings
from datasets_builders.selfback import Selfback
from datasets_builders.shl import Shl
from datasets_builders.uci_har import UciHar
from datasets_builders.umafall import Umafall
from datasets_builders.unimib import Unimib
from datasets_builders.wisdm import Wisdm

__all__ = ["Dsads", "Hapt", "Nmha", "Recordings", "Selfback", "Shl", "UciHar", "Umafall", "Unimib", "Wisdm"]
