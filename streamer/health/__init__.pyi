from .monitor import HealthMonitor as HealthMonitor
from .monitor import Thresholds as Thresholds
from .monitor import warm_up as warm_up
