from .monitor import HealthMonitor as HealthMonitor
from .thresholds import Thresholds as Thresholds
from .monitor import warm_up as warm_up
