"""Run notebooks in this interpreter, whichever environment Jupyter's `python3` kernel belongs to."""

from typing import Any

import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager


class CurrentKernel(AsyncKernelManager):
    def __init__(self, **settings: Any) -> None:
        # With no folder to search, Jupyter falls back on the ipykernel that it can import.
        super().__init__(**settings, kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
        if zmq.has("curve"):
            self.transport_encryption = "auto"  # or each kernel starts with a warning about eavesdropping
