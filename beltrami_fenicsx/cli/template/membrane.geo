// A quarter of the NAFEMS LE1 membrane, in mm. membrane.msh comes from: gmsh -2 membrane.geo
Point(1) = {0, 0, 0};
Point(2) = {2000, 0, 0};
Point(3) = {3250, 0, 0};
Point(4) = {0, 2750, 0};
Point(5) = {0, 1000, 0};
Line(1) = {2, 3};
Ellipse(2) = {3, 1, 3, 4};
Line(3) = {5, 4};
Ellipse(4) = {2, 1, 2, 5};
Curve Loop(1) = {1, 2, -3, -4};
Plane Surface(1) = {1};

// Cells shrink towards the peak stress at (2000, 0).
Transfinite Curve{1, 3} = 9 Using Progression 1.3;
Transfinite Curve{2} = 17 Using Progression 1.05;
Transfinite Curve{4} = 17 Using Progression 1.17;
Transfinite Surface{1};
Recombine Surface{1};

Physical Curve("y0") = {1};
Physical Curve("outer") = {2};
Physical Curve("x0") = {3};
Physical Curve("inner") = {4};
Physical Surface("membrane") = {1};
Mesh.ElementOrder = 2;
