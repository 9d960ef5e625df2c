"""Sources and sinks of samples: files, SoapySDR, RTL-SDR and the simulator."""
