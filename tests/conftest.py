import signal
import threading

# A shell's background job ignores SIGINT, and the commands that the tests of Ctrl-C start would inherit that.
if threading.current_thread() is threading.main_thread():
    signal.signal(signal.SIGINT, signal.default_int_handler)
