;;;; Random numbers that are the same on each run. The Makefile puts this file before each workload.

(declaim (type (unsigned-byte 31) *seed*))
(defvar *seed* 1)

(defun random-below (bound)
  (setf *seed* (mod (* *seed* 48271) 2147483647))
  (mod *seed* bound))

