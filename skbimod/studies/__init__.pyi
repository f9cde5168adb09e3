from . import chiarelli2018 as chiarelli2018
from . import cooney2022 as cooney2022
from . import ghonchi2020 as ghonchi2020
from . import hons2026 as hons2026
