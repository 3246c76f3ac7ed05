from mcdist.experiment.experiment import Experiment
