% An invented grid of five valleys. Hydro power in the first is cheap, but its lines are thin.
function mpc = valleys
mpc.version = '2';
mpc.baseMVA = 100;

%  bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin
mpc.bus = [
     1  3    0  0  0  0  1  1  0  230  1  1.1  0.9;
     2  1   40  0  0  0  1  1  0  230  1  1.1  0.9;
     3  2   30  0  0  0  2  1  0  230  1  1.1  0.9;
     4  1  120  0  0  0  2  1  0  230  1  1.1  0.9;
     5  2   60  0  0  0  3  1  0  230  1  1.1  0.9;
     6  1  210  0  0  0  3  1  0  230  1  1.1  0.9;
     7  2   20  0  0  0  4  1  0  230  1  1.1  0.9;
     8  1  140  0  0  0  4  1  0  230  1  1.1  0.9;
     9  2   10  0  0  0  5  1  0  230  1  1.1  0.9;
    10  1   90  0  0  0  5  1  0  230  1  1.1  0.9;
];

%  bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin
mpc.gen = [
     1  0  0  0  0  1  100  1  450   0;
     3  0  0  0  0  1  100  1  200  20;
     5  0  0  0  0  1  100  1  250  30;
     7  0  0  0  0  1  100  1  180   0;
     9  0  0  0  0  1  100  1  150  10;
];

%  model startup shutdown n c2 c1 c0
mpc.gencost = [
     2  0  0  3  0.01   8    0;
     2  0  0  3  0.05  22  150;
     2  0  0  3  0.06  30  200;
     2  0  0  3  0.08  26  100;
     2  0  0  3  0.04  24  120;
];

%  from to r x b rateA rateB rateC ratio angle status angmin angmax
mpc.branch = [
     1   2  0  0.02  0  500  0  0  0  0  1  -360  360;
     2   3  0  0.08  0  160  0  0  0  0  1  -360  360;
     3   4  0  0.03  0  300  0  0  0  0  1  -360  360;
     4   5  0  0.07  0  150  0  0  0  0  1  -360  360;
     5   6  0  0.03  0  300  0  0  0  0  1  -360  360;
     6   7  0  0.06  0  150  0  0  0  0  1  -360  360;
     7   8  0  0.03  0  300  0  0  0  0  1  -360  360;
     8   9  0  0.07  0  150  0  0  0  0  1  -360  360;
     9  10  0  0.03  0  300  0  0  0  0  1  -360  360;
    10   2  0  0.09  0  120  0  0  0  0  1  -360  360;
     4   8  0  0.12  0  100  0  0  0  0  1  -360  360;
];
