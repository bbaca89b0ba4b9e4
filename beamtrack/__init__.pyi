from ._calibrate import calibrate as calibrate
from ._client import ScanSettings as ScanSettings
from ._client import Sender as Sender
from ._client import Subscriber as Subscriber
from ._estimate import estimate as estimate
from ._problems import VerdictWarning as VerdictWarning
from ._result import Result as Result
from ._simulate import simulate as simulate

__version__: str
