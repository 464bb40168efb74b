;;;; Learns which words follow which in a stream of sentences, as a trie that is
;;;; pruned after each volume, and finds the likeliest phrase. The size is the number
;;;; of sentences in a volume.

(defconstant +longest-phrase+ 5)

;; The followers are an association list of contexts, since a context starts with its word.
(defstruct (context (:type list) (:constructor context (word &optional (count 0) followers)))
  word count followers)

(defvar *vocabulary* (coerce (loop for i below 60 collect (make-symbol (format nil "~r" i))) 'vector))

(defun random-sentence ()
  (loop repeat (+ 4 (random-below 16))
        collect (aref *vocabulary* (random-below (1+ (random-below (length *vocabulary*)))))))

(defun phrases (sentence)
  (maplist (lambda (words) (loop for word in words repeat +longest-phrase+ collect word)) sentence))

(defun learn (context phrase)
  (dolist (word phrase)
    (setf context (or (assoc word (context-followers context) :test #'eq)
                      (first (push (context word) (context-followers context)))))
    (incf (context-count context))))

(defun prune (context)
  "Returns a copy with the counts halved, the commonest followers first, and no rare ones."
  (let ((common (loop for follower in (context-followers context)
                      when (> (context-count follower) 1)
                        collect (prune follower))))
    (context (context-word context)
             (floor (context-count context) 2)
             (stable-sort common #'> :key #'context-count))))

(defun likeliest-phrase (context)
  (loop for next = (first (context-followers context)) then (first (context-followers next))
        while next
        collect (list (symbol-name (context-word next)) (context-count next))))

(defun main (size)
  (let ((model (context nil)))
    (dotimes (volume 3)
      (dotimes (i size)
        (dolist (phrase (phrases (random-sentence)))
          (learn model phrase)))
      (setf model (prune model))
      (format t "~a~%" (likeliest-phrase model)))))
